"""The parameters of the stock firmware, release 2026.08, with those of the common decks."""

from typing import NamedTuple


class ParameterSpec(NamedTuple):
    code: str  # for `struct`
    read_only: bool = False

    @property
    def layout(self) -> str:
        return f"<{self.code}"


# For each type, each group followed by its names.
_NAMES = {
    ParameterSpec("B"): """
        activeMarker: back canStart front left mode poll right; colAv: enable; colorLedBot:
        brightCorr; colorLedTop: brightCorr; commander: enHighLevel; ctrlINDI: outerLoopActive;
        flightmode: althold posSet poshold stabModePitch stabModeRoll stabModeYaw yawMode; health:
        startBatTest startPropTest; hlCommander: groupmask; imu_sensors: BoschAccSel BoschGyrSel;
        kalman: resetEstimation robustTdoa robustTwr; led: bitmask; lighthouse: bsCalibReset
        enLhRawStream fwdToEstimator method systemType; locSrv: enLhAngleStream enLhMtchStm
        enRangeStreamFP32 maxTimeLhMtchStm minBsLhMtchStm; loco: fwdToEstimator mode; memTst:
        resetW; motion: adaptive disable; motorPowerSet: enable; ring: effect headlightEnable
        solidBlue solidGreen solidRed; sound: effect; stabilizer: controller estimator stop;
        supervisor: infdmp tmblChckEn; syslink: probe; system: assertInfo doAssert highlight
        storageReformat storageStats taskDump testLogParam; tdoa3: hmAnchLog hmId hmTdoa hmTwr
        hmTwrEstPos hmTwrTXPos; tdoaEngine: logId logOthrId matchAlgo; ukf: resetEstimation
        useNavFilter; usd: logging; usec: reset
    """,
    ParameterSpec("H"): """
        crtpsrv: echoDelay; health: batTestPWMRatio propTestPWMRatio; lighthouse: lh2maxRate;
        motorPowerSet: m1 m2 m3 m4; multiranger: filterMask; posCtlPid: thrustBase thrustMin; sound:
        freq; supervisor: landedTimeout prefltTimeout spinupTimeout
    """,
    ParameterSpec("I"): """
        colorLedBot: wrgb8888; colorLedTop: wrgb8888; led_deck_ctrl: rgb888; powerDist: idleThrust;
        ring: fadeColor; tdoa3: hmTofAge
    """,
    ParameterSpec("b"): """
        pid_attitude: attFiltEn; pid_rate: rateFiltEn
    """,
    ParameterSpec("f"): """
        colAv: bboxMaxX bboxMaxY bboxMaxZ bboxMinX bboxMinY bboxMinZ ellipsoidX ellipsoidY
        ellipsoidZ horizon maxSpeed sidestepThrsh vorTol; ctrlAtt: coll_fairness mixing_factor
        tau_rp tau_xy tau_z zeta_xy zeta_z; ctrlINDI: act_dyn_p act_dyn_q act_dyn_r bound_ctrl_input
        filt_cutoff filt_cutoff_r g1_p g1_q g1_r g2 ref_err_p ref_err_q ref_err_r ref_rate_p
        ref_rate_q ref_rate_r thrust_threshold; ctrlLee: J_x J_y J_z KI_x KI_y KI_z KR_x KR_y KR_z
        Kpos_D_limit Kpos_Dx Kpos_Dy Kpos_Dz Kpos_I_limit Kpos_Ix Kpos_Iy Kpos_Iz Kpos_P_limit
        Kpos_Px Kpos_Py Kpos_Pz Kw_x Kw_y Kw_z mass; ctrlMel: i_range_m_xy i_range_m_z i_range_xy
        i_range_z kR_xy kR_z kd_omega_rp kd_xy kd_z ki_m_xy ki_m_z ki_xy ki_z kp_xy kp_z kw_xy kw_z
        mass massThrust; flowdeck: flowdeckPos_x flowdeckPos_y flowdeckPos_z; health:
        propTestThreshold propTestThresholdL; hlCommander: vland vtoff; imu_sensors: imuPhi imuPsi
        imuTheta; imu_tests: imuPhi imuPsi imuTheta; kalman: cop_x cop_y cop_z dragB_x dragB_y
        dragB_z initialX initialY initialYaw initialZ mNBaro mNGyro_rollpitch mNGyro_yaw maxPos
        maxVel pNAcc_xy pNAcc_z pNAtt pNPos pNVel; lighthouse: sweepStd sweepStd2; locSrv:
        extPosStdDev extQuatStdDev; motion: flowStdFixed; pid_attitude: attFiltCut pitch_kd
        pitch_kff pitch_ki pitch_kp roll_kd roll_kff roll_ki roll_kp yawMaxDelta yaw_kd yaw_kff
        yaw_ki yaw_kp; pid_rate: omxFiltCut omyFiltCut omzFiltCut pitch_kd pitch_kff pitch_ki
        pitch_kp roll_kd roll_kff roll_ki roll_kp yaw_kd yaw_kff yaw_ki yaw_kp; pm:
        criticalLowVoltage lowVoltage; posCtlPid: pLimit rLimit xKd xKff xKi xKp xVelMax yKd yKff
        yKi yKp yVelMax zKd zKff zKi zKp zVelMax; posCtrlIndi: K_dxi_x K_dxi_y K_dxi_z K_xi_x K_xi_y
        K_xi_z pq_clamping; posEstAlt: estAlphaAsl estAlphaZr vAccDeadband velFactor velZAlpha;
        ring: emptyCharge fadeTime fullCharge; sensfusion6: baseZacc beta ki kp; supervisor:
        crashDetectGs; tdoa2: stddev; tdoa3: stddev twrStd; ukf: baroNoise procNoiseA_h procNoiseA_z
        procNoiseRate_h procNoiseRate_z procNoiseVel_h procNoiseVel_z qualityGateBaro
        qualityGateFlow qualityGateSweep qualityGateTdoa qualityGateTof sigmaInitAtt sigmaInitPos_xy
        sigmaInitPos_z sigmaInitVel ukfw0; velCtlPid: vxKFF vxKd vxKi vxKp vyKFF vyKd vyKi vyKp
        vzKFF vzKd vzKi vzKp
    """,
    ParameterSpec("i"): """
        colAv: maxPeerLocAge vorIters
    """,
    ParameterSpec("B", read_only=True): """
        deck: bcACS37800 bcAI bcActiveMarker bcBigQuad bcBuzzer bcCPPM bcCam bcCamLink bcColorLedBot
        bcColorLedTop bcDWM1000 bcFlapperDeck bcFlow bcFlow2 bcGTGPS bcLedRing bcLhTester
        bcLighthouse4 bcLoadcell bcLoco bcMultiranger bcOA bcServo bcUSD bcZRanger bcZRanger2
        cpxOverUART2; imu_sensors: AK8963 BMM150 BMP285 BMP3XX LPS25H; imu_tests: AK8963 LPS25H
        MPU6500; usd: canLog
    """,
    ParameterSpec("H", read_only=True): """
        cpu: flash; lighthouse: bsAvailable
    """,
    ParameterSpec("I", read_only=True): """
        cpu: id0 id1 id2; ring: neffect; sound: neffect
    """,
    ParameterSpec("b", read_only=True): """
        system: selftestPassed
    """,
}
TABLE = {
    f"{group.strip()}.{name}": parameter
    for parameter, groups in _NAMES.items()
    for group, names in (text.split(":") for text in groups.split(";"))
    for name in names.split()
}
